"""Finding what a URDF file says about dynamics beyond its tree of links and joints."""

from xml.etree.ElementTree import Element

from svddp.model.robot_files.unmodelled import Unmodelled

# The children of each element that are either read, or without effect on the dynamics.
_KNOWN = {
    ".": "link joint material transmission gazebo sensor ros2_control",
    "link": "inertial visual collision collision_checking self_filter material origin",
    "link/inertial": "origin mass inertia",
    "joint": "origin parent child axis limit dynamics mimic calibration safety_controller",
}
_ATTRIBUTES = {
    "axis": "xyz",
    "dynamics": "damping friction",
    "limit": "lower upper effort velocity",
    "mimic": "joint multiplier offset",
}
_CONTACT = {"mu1", "mu2", "kp", "kd", "fdir1"}
_FORCES = {"plugin", "joint", "springStiffness", "dampingFactor"}
# Gazebo's switches, with the values at which they change the dynamics.
_ON, _OFF = ("true", "1"), ("false", "0")
_SWITCHES = {"turnGravityOff": _ON, "gravity": _OFF, "static": _ON, "kinematic": _ON}


def note_extensions(root: Element, notes: Unmodelled) -> None:
    """Note transmissions, simulators' settings and whatever else we do not know."""
    for path, known in _KNOWN.items():
        for element in root.findall(f"{path}/*"):
            if element.tag not in known.split():
                notes.add("unknown elements are ignored", element.tag)
    for tag, known in _ATTRIBUTES.items():
        for element in root.findall(f"joint/{tag}"):
            for key in element.attrib:
                if key not in known.split():
                    notes.add(f"unknown attributes of <{tag}> are ignored", key)
    for joint in root.findall("joint[safety_controller]"):
        notes.add("safety controllers are ignored", joint.get("name", ""))
    for transmission in [*root.findall("transmission"), *root.findall("ros2_control/transmission")]:
        if not _is_direct(transmission):
            notes.add(
                "transmissions with a reduction or coupling are ignored, so controls act on joints",
                transmission.get("name", ""),
            )
    for element in root.findall("gazebo/*"):
        switched = (element.text or "").strip().lower() in _SWITCHES.get(element.tag, ())
        if switched or element.tag in _CONTACT | _FORCES:
            notes.add("Gazebo's settings are ignored", element.tag)


def _is_direct(transmission: Element) -> bool:
    """Whether it joins one motor to one joint, at a ratio of 1."""
    ratios, joints = [], 0
    for element in transmission.iter():
        joints += element.tag.lower().endswith("joint")
        named = [(element.tag, element.text or ""), *element.attrib.items()]
        ratios += [value for key, value in named if "reduction" in key.lower()]
    try:
        return joints <= 1 and all(float(ratio) == 1 for ratio in ratios)
    except ValueError:
        return False
