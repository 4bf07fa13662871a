id: mhomp_locator
label: MHOMP Locator
category: '[MHOMP]/Location'
flags: [python]

parameters:
-   id: stations
    label: Stations
    dtype: raw
    default: '[station]'
-   id: synchronised
    label: Synchronised Clocks
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: max_range_m
    label: Max Range (m)
    dtype: real
    default: '0'
    hide: part
-   id: acceleration_m_s2
    label: Acceleration (m/s²)
    dtype: real
    default: '1'
    hide: part
-   id: max_gap_s
    label: Max Gap (s)
    dtype: real
    default: '0.05'
    category: Advanced
    hide: part

inputs:
-   id: paths
    domain: message
    multiplicity: ${ len(stations) if isinstance(stations, (list, tuple)) else 1 }

outputs:
-   id: position
    domain: message

asserts:
- ${ all(hasattr(each, 'yaw_rad') for each in stations) }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.locator(
            ${stations}, synchronised=${synchronised}, max_range_m=(${max_range_m}) or None,
            acceleration_m_s2=${acceleration_m_s2}, max_gap_s=${max_gap_s})

documentation: |-
    A transmitter's position from the paths of several stations, even if one has no direct path.

    Input:
        paths: one port for each station, from its estimator or direction finder.

    Output:
        position: a dict of frame, position_m, covariance_m2, status, reason, bearings_rad, n_stations and sender.

    Parameters:
        Synchronised Clocks: Yes if transmitter and stations share one, so that a delay is a range.
        Max Range: rules out ranges that have wrapped round the delay window. 0 sets none.
        Acceleration: the transmitter's usual one. Frames that have rx_time are smoothed by it.
        Max Gap: between the times of frames that belong together. Frames without times go by their numbers.

file_format: 1
