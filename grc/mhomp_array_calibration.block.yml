id: mhomp_array_calibration
label: MHOMP Array Calibration
category: '[MHOMP]/Estimation'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: file
    label: File
    dtype: file_save
    default: ''
    hide: ${ 'none' if file else 'part' }
-   id: over_the_air
    label: Learn over the Air
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'none' if over_the_air else 'part' }
-   id: side
    label: Side
    dtype: enum
    default: 'both'
    options: ['both', 'rx', 'tx']
    option_labels: ['Both', 'Receive', 'Transmit']
    hide: ${ 'all' if over_the_air else 'none' }
-   id: measure_at_start
    label: Measure at Start
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: n_frames
    label: Frames
    category: Advanced
    dtype: int
    default: '50'
    hide: part
-   id: aoa_deg
    label: Reference Arrival (deg)
    dtype: real
    default: '90'
    hide: ${ 'all' if over_the_air else 'part' }
-   id: aod_deg
    label: Reference Departure (deg)
    dtype: real
    default: '90'
    hide: ${ 'all' if over_the_air else 'part' }
-   id: rx_elevation_deg
    label: Reference RX Elevation (deg)
    category: Advanced
    dtype: raw
    default: 'None'
    hide: ${ 'all' if over_the_air else 'part' }
-   id: tx_elevation_deg
    label: Reference TX Elevation (deg)
    category: Advanced
    dtype: raw
    default: 'None'
    hide: ${ 'all' if over_the_air else 'part' }

inputs:
-   label: raw
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }
-   id: calibrate
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }
-   id: status
    domain: message
    optional: true

asserts:
- ${ hasattr(geometry, 'n_pilots') }
- ${ n_frames >= 1 }
- ${ rx_elevation_deg is not None or 0 <= aoa_deg <= 180 }
- ${ tx_elevation_deg is not None or 0 <= aod_deg <= 180 }

templates:
    imports: |-
        import math
        import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.array_calibration(
            ${geometry}, ${file} or None, side='${side}',
        % for name, around, up in (('aoa_rad', aoa_deg, rx_elevation_deg), ('aod_rad', aod_deg, tx_elevation_deg)):
            ${name}=${'math.radians(%s)' % around if up == 'None' else '(math.radians(%s), math.radians(%s))' % (around, up)},
        % endfor
            n_frames=${n_frames}, measure_at_start=${measure_at_start},
            over_the_air=${over_the_air})

documentation: |-
    Measures each chain's phase, gain and cable delay across the band, and divides them out. A measurement that does not show one clean path is refused, and the calibration before it stays.

    Input:
        raw: pilot vectors, serial.
        calibrate: any message starts a measurement. Connect the reference first.

    Output:
        The calibrated pilot vectors, tagged so that the interpolator and the equaliser can undo it.
        status: its state and refusals, for the path display. A new rx_freq tag makes it stale.

    Parameters:
        File: loaded if it exists, and replaced by each good measurement.
        Learn over the Air: from whatever paths there are, with no reference. An angle or a delay that all paths share stays unknown.
        Side: the chains to measure. The other side keeps its calibration.
        Frames: how many a measurement averages.
        Reference Arrival, Departure (deg): where the source lies. A splitter is at 90, on any array.
        Reference Elevation (deg): for a source in front of a panel or a circle. The angle above is then its azimuth.

file_format: 1
