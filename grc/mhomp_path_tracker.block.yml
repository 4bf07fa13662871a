id: mhomp_path_tracker
label: MHOMP Path Tracker
category: '[MHOMP]/Estimation'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: memory_frames
    label: Memory (frames)
    dtype: int
    default: '25'

inputs:
-   id: paths
    domain: message

outputs:
-   id: paths
    domain: message
    optional: true

asserts:
- ${ hasattr(geometry, 'n_pilots') }
- ${ 1 <= memory_frames <= 1000000 }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.path_tracker(${geometry}, memory_frames=${memory_frames})

documentation: |-
    Gives each path an id that it keeps from frame to frame. The path log writes the ids, and the path display draws a trail for each.

    Input:
        paths: the estimator's messages. Their rx_time is used where they have one.

    Output:
        paths: the same, with 'track': one whole number for each path.

    Parameters:
        Memory (frames): a path that fades for this many frames keeps its id. About half a second's frames suit a car.

file_format: 1
