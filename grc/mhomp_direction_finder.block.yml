id: mhomp_direction_finder
label: MHOMP Direction Finder
category: '[MHOMP]/Location'
flags: [python]

parameters:
-   id: rx_positions
    label: RX Positions
    dtype: raw
    default: 'gr_mhomp.circle(5)'
-   id: n_samples
    label: Samples a Result
    dtype: int
    default: '65536'
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 'samp_rate'
-   id: offset_hz
    label: Channel Offset (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if bandwidth_hz else 'part' }
-   id: bandwidth_hz
    label: Channel Width (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if bandwidth_hz else 'part' }
-   id: file
    label: Calibration File
    dtype: file_save
    default: ''
    hide: ${ 'none' if file else 'part' }
-   id: reference_deg
    label: Reference (deg)
    dtype: raw
    default: 'None'
    hide: part
-   id: in_plane
    label: In Its Own Plane
    dtype: raw
    default: 'None'
    category: Advanced
    hide: part
-   id: noise_spread_db
    label: Noise Spread (dB)
    dtype: real
    default: '1'
    category: Advanced
    hide: part

inputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ len(rx_positions) if hasattr(rx_positions, '__len__') else 1 }
-   id: calibrate
    domain: message
    optional: true

outputs:
-   id: paths
    domain: message
-   id: status
    domain: message
    optional: true

asserts:
- ${ len(rx_positions) >= 2 }
- ${ n_samples >= 1 }
- ${ 0 <= bandwidth_hz <= sample_rate_hz }

templates:
    imports: |-
        import math
        import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.direction_finder(
            ${rx_positions}, ${n_samples}, file=${file} or None, sample_rate_hz=${sample_rate_hz},
            offset_hz=${offset_hz}, bandwidth_hz=(${bandwidth_hz}) or None, in_plane=${in_plane},
            noise_spread_db=${noise_spread_db}, reference_rad=${'None' if reference_deg == 'None' else 'math.radians(%s)' % reference_deg})

documentation: |-
    Finds how many unknown signals there are, and their bearings. Echoes of one signal count apart. Give the tracker and the bearing display gr_mhomp.Geometry([0], positions).

    Input:
        rx: IQ samples, one port for each element.
        calibrate: any message measures the chains on the next samples.

    Output:
        paths: a message for each stretch of samples, in the estimator's form.
        status: the calibration's state, clipping and slipped chains.

    Parameters:
        RX Positions: in wavelengths; a list along x, or rows of (x, y, z).
        Channel Width: listen only to that much around the offset. 0 takes the whole band.
        Reference: the direction of the signal to calibrate on. None is a noise source through a splitter.
        In Its Own Plane: False gives elevations too. None is True for a horizontal array.
        Noise Spread: by how much the chains' noise may differ.

file_format: 1
