id: mhomp_sounding
label: MHOMP Sounding
category: '[MHOMP]/Variables'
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
    dtype: int
    default: '24'
    hide: part
-   id: dc_null
    label: DC Null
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
-   id: amplitude
    label: Peak Amplitude
    dtype: real
    default: '0.5'
    hide: part
-   id: rx_spacing_wavelengths
    label: RX Spacing (wavelengths)
    dtype: real
    default: '0.5'
    hide: part
-   id: tx_spacing_wavelengths
    label: TX Spacing (wavelengths)
    dtype: real
    default: '0.5'
    hide: part

value: |-
    ${ gr_mhomp.Sounding(n_rx=n_rx, n_tx=n_tx, sample_rate_hz=sample_rate_hz, fft_size=fft_size, cp_length=cp_length, guard_carriers=guard_carriers, dc_null=dc_null, pilot_spacing=pilot_spacing, frame_period_s=frame_period_s, payload_symbols=payload_symbols, amplitude=amplitude, rx_spacing_wavelengths=rx_spacing_wavelengths, tx_spacing_wavelengths=tx_spacing_wavelengths) }

asserts:
- ${ 1 <= n_rx <= 1024 and 1 <= n_tx <= 1024 }
- ${ sample_rate_hz > 0 }
- ${ 64 <= fft_size <= 16384 and fft_size % 16 == 0 }
- ${ 4 <= cp_length <= fft_size // 2 }
- ${ 0 <= guard_carriers <= fft_size // 4 }
- ${ 1 <= pilot_spacing <= fft_size // max(cp_length, 16) }
- ${ 0 <= payload_symbols <= 1024 }
- ${ round(frame_period_s * sample_rate_hz) >= (1 + 2 * n_tx + payload_symbols) * (fft_size + cp_length) }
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
            tx_spacing_wavelengths=${tx_spacing_wavelengths})

documentation: |-
    The sounding waveform, for the transmitter, the receiver and the virtual radio. Give sounding.geometry to the blocks that want a geometry, and sounding.data_freqs_hz to the interpolator.

    Parameters:
        FFT Size, Cyclic Prefix (samples): paths must arrive within three quarters of the prefix.
        Guard Carriers: left empty at each edge of the band.
        Pilot Spacing (subcarriers): at most the FFT size over the prefix.
        Frame Period (s): from one preamble to the next.
        Payload Symbols: OFDM symbols of your own data after the pilots.
        Peak Amplitude: of preamble and pilots, where a DAC's full scale is 1.

file_format: 1
