<robot name="arm">
  <link name="base"/>
  <link name="column">
    <inertial>
      <origin xyz="0 0 0.15"/> <mass value="2"/>
      <inertia ixx="0.015" iyy="0.015" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.15"/>
      <geometry><cylinder radius="0.03" length="0.3"/></geometry>
    </collision>
  </link>
  <joint name="waist" type="revolute">
    <parent link="base"/> <child link="column"/>
    <origin xyz="0 0 0"/> <axis xyz="0 0 1"/> <dynamics damping="0.1"/>
    <limit lower="-2.6" upper="2.6" velocity="3" effort="10"/>
  </joint>
  <link name="upper">
    <inertial>
      <origin xyz="0 0 0.2"/> <mass value="1.5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.2"/>
      <geometry><cylinder radius="0.03" length="0.4"/></geometry>
    </collision>
  </link>
  <joint name="shoulder" type="revolute">
    <parent link="column"/> <child link="upper"/>
    <origin xyz="0 0 0.3"/> <axis xyz="0 1 0"/> <dynamics damping="0.1"/>
    <limit lower="-2.6" upper="2.6" velocity="3" effort="15"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0 0 0.2"/> <mass value="1"/>
      <inertia ixx="0.01333" iyy="0.01333" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision>
      <origin xyz="0 0 0.2"/>
      <geometry><cylinder radius="0.03" length="0.4"/></geometry>
    </collision>
  </link>
  <joint name="elbow" type="revolute">
    <parent link="upper"/> <child link="forearm"/>
    <origin xyz="0 0 0.4"/> <axis xyz="0 1 0"/> <dynamics damping="0.1"/>
    <limit lower="-2.6" upper="2.6" velocity="3" effort="8"/>
  </joint>
  <link name="tool"/>
  <joint name="mount" type="fixed">
    <parent link="forearm"/> <child link="tool"/> <origin xyz="0 0 0.4"/>
  </joint>
</robot>
