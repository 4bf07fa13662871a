id: mhomp_channel_interpolator
label: MHOMP Channel Interpolator
category: '[MHOMP]/Equalisation'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: freqs_hz
    label: Frequencies (Hz)
    dtype: raw
    default: 'sounding.data_freqs_hz'
-   id: times_s
    label: Times (s)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if times_s is None else 'none' }
-   id: delay_range_s
    label: Delay Range (s)
    category: Advanced
    dtype: raw
    default: 'None'
    hide: part
-   id: at_elements
    label: At the Elements
    category: Advanced
    dtype: bool
    default: 'False'
    hide: ${ 'none' if at_elements else 'part' }

inputs:
-   label: channel
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }

outputs:
-   label: dense
    domain: stream
    dtype: complex
    vlen: ${ len(freqs_hz) if hasattr(freqs_hz, '__len__') else 1 }

asserts:
- ${ hasattr(geometry, 'n_pilots') }
- ${ len(freqs_hz) > 0 }
- ${ delay_range_s is None or (len(delay_range_s) == 2 and delay_range_s[0] < delay_range_s[1]) }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.channel_interpolator(${geometry}, ${freqs_hz}, times_s=${times_s}, delay_range_s=${delay_range_s}, at_elements=${at_elements})

documentation: |-
    The estimated channel on every data subcarrier, for an equaliser.

    Input:
        The estimator's channel output, with its tags.

    Output:
        One vector for each time and antenna pair, tx fastest, with one entry for each frequency.

    Parameters:
        Frequencies (Hz): offsets from the carrier.
        Times (s): on the clock of the geometry's Symbol Times, between or beyond them. None is those themselves.
        Delay Range (s): only for stored streams whose tags hold no taps; then the estimator's.
        At the Elements: give the channel before the geometry's weights, to steer the next beam with.

file_format: 1
