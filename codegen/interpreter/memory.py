"""Giving buffers their addresses, as a compiler gives variables their registers (Chaitin, 1982).

Two buffers share memory unless one is written while the other is still needed. A copy between
buffers that share is dropped, which is what lets loops and sweeps work in place. Sets of buffers
are whole numbers, with a bit for each.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from svddp.codegen.interpreter.builder import ARGUMENTS, RESULTS, Builder
from svddp.codegen.interpreter.instructions import BLOCK, Instruction, Op

_CONTROL = (Op.LABEL, Op.JUMP, Op.JUMP_UNLESS)


class Memory(NamedTuple):
    """The instructions that matter, each buffer's address, and the memory's size.

    The constants lie at the start.
    """

    instructions: list[Instruction]
    addresses: dict[int, int]
    size: int


@dataclass
class _Home:
    """Buffers that share memory, and those that are needed while one of them is written."""

    members: list[int]
    own: int
    clashes: int

    def admits(self, other: "_Home") -> bool:
        return not (self.own & other.clashes or self.clashes & other.own)

    def take_in(self, other: "_Home") -> None:
        self.members += other.members
        self.own |= other.own
        self.clashes |= other.clashes


def lay_out(builder: Builder) -> Memory:
    """The memory of what `builder` has collected."""
    instructions, needed_after = _live(builder.instructions)
    read = {buffer for instruction in instructions for buffer in instruction.reads}
    fixed = [*(buffer for buffer in builder.constants if buffer in read), ARGUMENTS, RESULTS]
    homes = _homes(instructions, needed_after)
    homes.pop(RESULTS, None)
    _coalesce(instructions, homes)

    addresses, end = {}, 0
    for members in [*([buffer] for buffer in fixed), *_shared(homes.values(), builder.sizes)]:
        addresses.update(dict.fromkeys(members, end))
        end += _padded(builder.sizes[members[0]])
    kept = [
        instruction
        for instruction in instructions
        if not instruction.is_move
        or addresses[instruction.reads[0]] != addresses[instruction.defines[0]]
    ]
    # An operand that begins inside a buffer is read in whole vectors, and so past its end.
    return Memory(instructions=kept, addresses=addresses, size=end + BLOCK)


def _padded(size: int) -> int:
    return size + -size % BLOCK


def _set_of(buffers: Iterable[int]) -> int:
    members = 0
    for buffer in buffers:
        members |= 1 << buffer
    return members


def _live(instructions: list[Instruction]) -> tuple[list[Instruction], list[int]]:
    """The instructions that the results depend on, and the buffers that are needed after each."""
    effects = [(i, _set_of(i.reads), _set_of(i.defines), _set_of(i.updates)) for i in instructions]
    at_label: dict[object, int] = defaultdict(int)
    is_settled = False
    while not is_settled:
        needed, is_settled, kept = 1 << RESULTS, True, []
        for instruction, reads, defines, updates in reversed(effects):
            if instruction.op in _CONTROL:
                label = instruction.words[0]
                if instruction.op is Op.LABEL:
                    is_settled &= at_label[label] == needed
                    at_label[label] = needed
                else:
                    needed = at_label[label] | (0 if instruction.op is Op.JUMP else needed)
            elif not needed & (defines | updates):
                continue
            kept.append((instruction, needed))
            needed = needed & ~defines | reads | updates
    kept.reverse()
    return [instruction for instruction, _ in kept], [needed for _, needed in kept]


def _homes(instructions: list[Instruction], needed_after: list[int]) -> dict[int, _Home]:
    """One for each buffer that is written."""
    homes: dict[int, _Home] = {}
    for instruction, needed in zip(instructions, needed_after, strict=True):
        written = instruction.defines + instruction.updates
        if instruction.is_move:
            needed &= ~_set_of(instruction.reads)
        else:
            apart = (b for b in instruction.reads if b not in instruction.may_overwrite)
            needed |= _set_of(apart) | _set_of(written)
        for buffer in written:
            if buffer not in homes:
                homes[buffer] = _Home(members=[buffer], own=1 << buffer, clashes=0)
            homes[buffer].clashes |= needed
    return homes


def _coalesce(instructions: list[Instruction], homes: dict[int, _Home]) -> None:
    """Let the two sides of each copy share a home if they can, in the innermost loops first."""
    depths = _loop_depths(instructions)
    moves = [position for position, instruction in enumerate(instructions) if instruction.is_move]
    for position in sorted(moves, key=lambda position: -depths[position]):
        move = instructions[position]
        source = homes.get(move.reads[0])
        target = homes.get(move.defines[0])
        if source and target and source is not target and source.admits(target):
            source.take_in(target)
            homes.update(dict.fromkeys(target.members, source))


def _loop_depths(instructions: list[Instruction]) -> list[int]:
    depths, labels = [0] * len(instructions), {}
    for position, instruction in enumerate(instructions):
        if instruction.op is Op.LABEL:
            labels[instruction.words[0]] = position
        elif instruction.op is Op.JUMP and instruction.words[0] in labels:
            for inside in range(labels[instruction.words[0]], position):
                depths[inside] += 1
    return depths


def _shared(homes: Iterable[_Home], sizes: Sequence[int]) -> list[list[int]]:
    """Groups of buffers of one size that can share memory, the smallest first."""
    by_size: dict[int, list[_Home]] = defaultdict(list)
    for home in {id(home): home for home in homes}.values():
        alike = by_size[_padded(sizes[home.members[0]])]
        # The homes that were opened last are the likeliest to be free again.
        host = next((other for other in reversed(alike) if other.admits(home)), None)
        if host is None:
            alike.append(home)
        else:
            host.take_in(home)
    return [home.members for size in sorted(by_size) for home in by_size[size]]
