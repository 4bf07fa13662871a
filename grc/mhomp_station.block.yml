id: mhomp_station
label: MHOMP Station
category: '[MHOMP]/Location'
flags: [show_id, python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: position_m
    label: Position (m)
    dtype: raw
    default: '(0, 0)'
-   id: yaw_deg
    label: Yaw (deg)
    dtype: real
    default: '0'
-   id: angle_std_deg
    label: Angle Error (deg)
    dtype: real
    default: '0.5'
    hide: part
-   id: delay_std_s
    label: Delay Error (s)
    dtype: real
    default: '1e-9'
    category: Advanced
    hide: part
-   id: position_std_m
    label: Position Error (m)
    dtype: real
    default: '0.05'
    category: Advanced
    hide: part

value: ${ gr_mhomp.Station(geometry, position_m, math.radians(yaw_deg), angle_std_rad=math.radians(angle_std_deg), delay_std_s=delay_std_s, position_std_m=position_std_m) }

asserts:
- ${ len(position_m) in (2, 3) }

templates:
    imports: |-
        import math
        import gr_mhomp
    var_make: |-
        self.${id} = ${id} = gr_mhomp.Station(
            ${geometry}, ${position_m}, math.radians(${yaw_deg}),
            angle_std_rad=math.radians(${angle_std_deg}), delay_std_s=${delay_std_s}, position_std_m=${position_std_m})

documentation: |-
    A receive array at a known place, for the locator and the position map.

    Parameters:
        Position: (x, y), or (x, y, z) to locate in three dimensions.
        Yaw: turns the array's +x toward +y. A line hears the half-plane of its own +y.
        Angle, Delay and Position Error: standard deviations that the paths' own leave out, such as the survey's.

file_format: 1
