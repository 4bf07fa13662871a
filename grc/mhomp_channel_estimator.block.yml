id: mhomp_channel_estimator
label: MHOMP Channel Estimator
category: '[MHOMP]/Estimation'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: ports
    label: Inputs
    dtype: enum
    default: 'serial'
    options: ['serial', 'per_rx', 'per_pair']
    option_labels: ['Serial', 'One per RX antenna', 'One per antenna pair']
    hide: part
-   id: method
    label: Method
    dtype: enum
    default: 'mhomp'
    options: ['mhomp', 'mhomp_plain', 'momp', 'omp']
    option_labels: ['MHOMP', 'MHOMP as published', 'MOMP', 'OMP']
-   id: max_paths
    label: Max Paths
    dtype: int
    default: '64'
-   id: estimate_aoa
    label: Estimate Arrival
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if estimate_aoa else 'none' }
-   id: estimate_aod
    label: Estimate Departure
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if estimate_aod else 'none' }
-   id: frame_tag
    label: Frame Tag
    dtype: string
    default: ''
    hide: ${ 'none' if frame_tag else 'part' }
-   id: max_backlog_frames
    label: Max Backlog (frames)
    dtype: int
    default: '0'
    hide: ${ 'none' if max_backlog_frames else 'part' }
-   id: threads
    label: Threads
    category: Advanced
    dtype: int
    default: '1'
    hide: part
-   id: n_paths
    label: Fixed Path Count
    category: Advanced
    dtype: int
    default: '0'
    hide: part
-   id: false_alarm
    label: False Alarm Rate
    category: Advanced
    dtype: real
    default: '0.01'
    hide: part
-   id: noise_var
    label: Noise Variance
    category: Advanced
    dtype: real
    default: '0'
    hide: part
-   id: delay_range_s
    label: Delay Range (s)
    category: Advanced
    dtype: raw
    default: 'None'
    hide: part
-   id: branching
    label: Branching
    category: Advanced
    dtype: int
    default: '2'
    hide: part
-   id: steps
    label: Steps
    category: Advanced
    dtype: raw
    default: 'None'
    hide: part
-   id: near_field
    label: Near Field
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if near_field else 'part' }
-   id: statistics
    label: Statistics
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if statistics else 'part' }
-   id: light_tags
    label: Light Tags
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if light_tags else 'part' }
-   id: ignore_pilots
    label: Ignore Pilots
    category: Faults
    dtype: raw
    default: '[]'
    hide: ${ 'part' if str(ignore_pilots) == '[]' else 'none' }
-   id: ignore_rx
    label: Ignore RX Elements
    category: Faults
    dtype: raw
    default: '[]'
    hide: ${ 'part' if str(ignore_rx) == '[]' else 'none' }
-   id: ignore_tx
    label: Ignore TX Elements
    category: Faults
    dtype: raw
    default: '[]'
    hide: ${ 'part' if str(ignore_tx) == '[]' else 'none' }
-   id: strict
    label: Strict Model
    category: Faults
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if strict else 'part' }

inputs:
-   label: pilots
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }
    multiplicity: ${ getattr(geometry, dict(per_rx='n_rx', per_pair='n_pairs').get(ports, ''), 1) }
-   id: command
    domain: message
    optional: true

outputs:
-   label: channel
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }
-   label: table
    domain: stream
    dtype: float
    vlen: ${ 5 * max_paths }
    optional: true
-   id: paths
    domain: message
    optional: true

asserts:
- ${ hasattr(geometry, 'n_pilots') }
- ${ 1 <= max_paths <= 256 }
- ${ 0 <= n_paths <= max_paths }
- ${ 0 < false_alarm < 1 }
- ${ noise_var >= 0 }
- ${ 2 <= branching <= 1024 }
- ${ steps is None or steps in range(1, 33) or (len(steps) == 3 and 1 <= min(steps) <= max(steps) <= 32) }
- ${ delay_range_s is None or (len(delay_range_s) == 2 and delay_range_s[0] < delay_range_s[1]) }
- ${ 0 <= max_backlog_frames <= 1024 }
- ${ 1 <= threads <= 64 }
- ${ method == 'mhomp' or all(str(each) == '[]' for each in (ignore_pilots, ignore_rx, ignore_tx)) }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.channel_estimator(
            ${geometry}, ports='${ports}', frame_tag=${frame_tag} or None,
            max_backlog_frames=(${max_backlog_frames}) or None, method='${method}', n_paths=(${n_paths}) or None,
            max_paths=${max_paths}, false_alarm=${false_alarm}, noise_var=(${noise_var}) or None,
            branching=${branching}, steps=${steps}, delay_range_s=${delay_range_s},
            estimate_aoa=${estimate_aoa}, estimate_aod=${estimate_aod}, threads=${threads},
            ignore_pilots=${ignore_pilots}, ignore_rx=${ignore_rx}, ignore_tx=${ignore_tx}, strict=${strict},
            near_field=${near_field}, statistics=${statistics}, light_tags=${light_tags})

documentation: |-
    Finds each frame's paths and denoises its channel. No option needs to be set: it finds bad pilots, dead, noisy or unequal chains and a filter by itself, and names them in the log.

    Input:
        Pilot vectors. Serial: n_rx * n_tx items a symbol, tx fastest. Per RX antenna: n_tx items a symbol on each port. Per pair: one on each.
        command: a dict of estimator options, or one (key . value) pair, applied from the next frame on.

    Output:
        channel: the denoised pilot vectors, serial. A frame's first item has the tag 'mhomp': a dict of frame, delay_s, aoa_rad, aod_rad, gain, their standard deviations, noise_var, snr_db, status and faults, with azimuths, elevations, doppler_hz and group_gain where the geometry has them.
        table: one vector a frame, Max Paths rows of delay (s), arrival (rad), departure (rad), and the gain's real and imaginary parts; zero where unused.
        paths: the tag's dict, with rx_time if the frame has it.

    Parameters:
        Estimate Arrival, Departure: No for an uncalibrated array.
        Frame Tag: the key of a tag on every frame's first item, to realign after lost items.
        Max Backlog: for live radios. When more frames wait, all but the newest are skipped. 0 never skips.
        Fixed Path Count: 0 lets a noise test decide.
        False Alarm Rate: the share of noise-only frames that yield a path.
        Noise Variance: of one pilot. 0 estimates it from each frame.
        Delay Range (s): (low, high). None is the delays that the pilots tell apart, from a little below zero.
        Ignore Pilots, RX Elements, TX Elements: lists of indices to leave out, whatever they hold.
        Strict Model: Yes looks for no fault, and reports every atom of the fit as a path.
        Near Field: fit curved wavefronts, and give each path its range.
        Statistics: add the delay profile, its spread, the K-factor and the angular spreads to each result.
        Light Tags: Yes is faster on small frames. Each frame has the tag 'mhomp_status' in place of 'mhomp', which the interpolator and the equaliser need.
        Threads: cores that share the waiting frames, or one large frame.
        Branching, Steps: of the search tree. Steps is None, one count, or three for (rx, tx, pilots).

file_format: 1
