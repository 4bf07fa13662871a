id: mhomp_sounding
label: MHOMP Sounding
category: '[MHOMP]/Set-up'
flags: [show_id, python]

parameters:
-   id: n_rx
    label: RX Antennas
    dtype: int
    default: '2'
-   id: n_tx
    label: TX Antennas
    dtype: int
    default: '2'
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 'samp_rate'
-   id: fft_size
    label: FFT Size
    dtype: int
    default: '256'
-   id: cp_length
    label: Cyclic Prefix
    dtype: int
    default: '32'
-   id: guard_carriers
    label: Guard Carriers
    category: Advanced
    dtype: int
    default: '24'
    hide: part
-   id: dc_null
    label: DC Null
    category: Advanced
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: pilot_spacing
    label: Pilot Spacing
    dtype: int
    default: '4'
-   id: frame_period_s
    label: Frame Period (s)
    dtype: real
    default: '0.01'
-   id: payload_symbols
    label: Payload Symbols
    dtype: int
    default: '0'
    hide: part
-   id: pilot_blocks
    label: Pilot Blocks
    dtype: int
    default: '1'
    hide: ${ 'part' if pilot_blocks == 1 else 'none' }
-   id: amplitude
    label: Peak Amplitude
    category: Advanced
    dtype: real
    default: '0.5'
    hide: part
-   id: rx_spacing_wavelengths
    label: RX Spacing (wavelengths)
    category: Arrays
    dtype: real
    default: '0.5'
    hide: part
-   id: tx_spacing_wavelengths
    label: TX Spacing (wavelengths)
    category: Arrays
    dtype: real
    default: '0.5'
    hide: part
-   id: rx_positions
    label: RX Positions (wavelengths)
    category: Arrays
    dtype: raw
    default: 'None'
    hide: part
-   id: tx_positions
    label: TX Positions (wavelengths)
    category: Arrays
    dtype: raw
    default: 'None'
    hide: part
-   id: rx_groups
    label: RX Groups
    category: Arrays
    dtype: raw
    default: 'None'
    hide: part
-   id: tx_groups
    label: TX Groups
    category: Arrays
    dtype: raw
    default: 'None'
    hide: part
-   id: carrier_hz
    label: Carrier for Squint (Hz)
    category: Arrays
    dtype: real
    default: '0'
    hide: part

value: |-
    ${ gr_mhomp.Sounding(n_rx=n_rx, n_tx=n_tx, sample_rate_hz=sample_rate_hz, fft_size=fft_size, cp_length=cp_length, guard_carriers=guard_carriers, dc_null=dc_null, pilot_spacing=pilot_spacing, frame_period_s=frame_period_s, payload_symbols=payload_symbols, amplitude=amplitude, rx_spacing_wavelengths=rx_spacing_wavelengths, tx_spacing_wavelengths=tx_spacing_wavelengths, pilot_blocks=pilot_blocks, rx_positions=rx_positions, tx_positions=tx_positions, rx_groups=rx_groups, tx_groups=tx_groups, carrier_hz=carrier_hz or None) }

asserts:
- ${ 1 <= n_rx <= 1024 and 1 <= n_tx <= 1024 }
- ${ sample_rate_hz > 0 }
- ${ 64 <= fft_size <= 16384 and fft_size % 16 == 0 }
- ${ 4 <= cp_length <= fft_size // 2 }
- ${ 0 <= guard_carriers <= fft_size // 4 }
- ${ 1 <= pilot_spacing <= fft_size // max(cp_length, 16) }
- ${ 0 <= payload_symbols <= 1024 }
- ${ round(frame_period_s * sample_rate_hz) >= (1 + 2 * n_tx * pilot_blocks + payload_symbols) * (fft_size + cp_length) }
- ${ 1 <= pilot_blocks <= 1024 }
- ${ 0 < amplitude <= 1 }
- ${ rx_spacing_wavelengths > 0 and tx_spacing_wavelengths > 0 }

templates:
    imports: import gr_mhomp
    var_make: |-
        self.${id} = ${id} = gr_mhomp.Sounding(
            n_rx=${n_rx}, n_tx=${n_tx}, sample_rate_hz=${sample_rate_hz}, fft_size=${fft_size},
            cp_length=${cp_length}, guard_carriers=${guard_carriers}, dc_null=${dc_null},
            pilot_spacing=${pilot_spacing}, frame_period_s=${frame_period_s},
            payload_symbols=${payload_symbols}, amplitude=${amplitude},
            rx_spacing_wavelengths=${rx_spacing_wavelengths},
            tx_spacing_wavelengths=${tx_spacing_wavelengths}, pilot_blocks=${pilot_blocks},
            rx_positions=${rx_positions}, tx_positions=${tx_positions},
            rx_groups=${rx_groups}, tx_groups=${tx_groups}, carrier_hz=(${carrier_hz}) or None)

documentation: |-
    The sounding waveform, for the transmitter, the receiver and the virtual radio. Give sounding.geometry to the blocks that want a geometry, and sounding.data_freqs_hz to the interpolator.

    Parameters:
        FFT Size, Cyclic Prefix (samples): paths must arrive within three quarters of the prefix.
        Guard Carriers: left empty at each edge of the band.
        Pilot Spacing (subcarriers): at most the FFT size over the prefix.
        Frame Period (s): from one preamble to the next.
        Payload Symbols: OFDM symbols of your own data after the pilots.
        Pilot Blocks: with several, the payload lies between them, paths have a Doppler shift, and the equaliser follows it.
        Positions, Groups, Carrier: as in a Geometry, in place of a spacing; gr_mhomp.panel(2, 2) and gr_mhomp.circle(5) give positions.
        Peak Amplitude: of preamble and pilots, where a DAC's full scale is 1.

file_format: 1
