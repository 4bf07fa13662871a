id: mhomp_virtual_radio
label: MHOMP Virtual Radio
category: '[MHOMP]/Simulation'
flags: [python]

parameters:
-   id: sounding
    label: Sounding
    dtype: raw
    default: 'sounding'
-   id: delay_s
    label: Delays (s)
    dtype: real_vector
    default: '[0.7e-6, 3.4e-6, 7.1e-6]'
-   id: aoa_deg
    label: Arrivals (deg)
    dtype: real_vector
    default: '[60, 115, 85]'
-   id: aod_deg
    label: Departures (deg)
    dtype: real_vector
    default: '[110, 55, 80]'
-   id: rx_elevation_deg
    label: RX Elevations (deg)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if rx_elevation_deg is None else 'none' }
-   id: tx_elevation_deg
    label: TX Elevations (deg)
    dtype: raw
    default: 'None'
    hide: ${ 'part' if tx_elevation_deg is None else 'none' }
-   id: gain
    label: Gains
    dtype: complex_vector
    default: '[1, 0.6j, -0.4]'
    hide: part
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '15'
-   id: splitter_s
    label: Splitter Time (s)
    dtype: real
    default: '0'
-   id: seed
    label: Seed
    category: Advanced
    dtype: int
    default: '0'
    hide: part
-   id: freq_offset_hz
    label: Frequency Offset (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: clock_offset_ppm
    label: Clock Offset (ppm)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: chain_phase_deg
    label: Chain Phase (deg)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: chain_gain_db
    label: Chain Gain (dB)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: chain_delay_s
    label: Chain Delay (s)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: start_delay_s
    label: Start Delay (s)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: gaps
    label: Gaps
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: doppler_hz
    label: Dopplers (Hz)
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: tones
    label: Tones
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: dc_db
    label: DC (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: part
-   id: iq_image_db
    label: IQ Image (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: part
-   id: phase_noise_hz
    label: Linewidth (Hz)
    category: Impairments
    dtype: real
    default: '0'
    hide: part
-   id: filter_cutoff_hz
    label: Filter Cutoff (Hz)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: part
-   id: dead_rx
    label: Dead Receivers
    category: Impairments
    dtype: raw
    default: '[]'
    hide: part
-   id: interferer_db
    label: Interferer (dB)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: ${ 'part' if interferer_db is None else 'none' }
-   id: interferer_deg
    label: Interferer's Arrival (deg)
    category: Impairments
    dtype: raw
    default: 'None'
    hide: part

inputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(sounding, 'n_tx', 1) }
-   id: splitter
    domain: message
    optional: true

outputs:
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ getattr(sounding, 'n_rx', 1) }
-   id: truth
    domain: message
    optional: true

asserts:
- ${ hasattr(sounding, 'fft_size') }
- ${ len(delay_s) == len(aoa_deg) == len(aod_deg) == len(gain) }
- ${ rx_elevation_deg is None or len(rx_elevation_deg) == len(gain) }
- ${ tx_elevation_deg is None or len(tx_elevation_deg) == len(gain) }
- ${ splitter_s >= 0 }
- ${ len(doppler_hz) in (0, len(gain)) }
- ${ seed >= 0 }
- ${ abs(clock_offset_ppm) <= 200 }
- ${ 0 <= start_delay_s <= 1 }

templates:
    imports: |-
        import numpy
        import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.virtual_radio(
            ${sounding}, ${delay_s},
        % for around, up in ((aoa_deg, rx_elevation_deg), (aod_deg, tx_elevation_deg)):
            numpy.radians(${around if up == 'None' else 'numpy.transpose([%s, %s])' % (around, up)}),
        % endfor
            ${gain},
            snr_db=${snr_db}, seed=${seed}, splitter_s=${splitter_s}, freq_offset_hz=${freq_offset_hz},
            clock_offset_ppm=${clock_offset_ppm}, chain_phase_rad=numpy.radians(${chain_phase_deg}),
            chain_gain_db=${chain_gain_db}, chain_delay_s=${chain_delay_s}, start_delay_s=${start_delay_s}, gaps=${gaps},
            doppler_hz=${doppler_hz}, tones=${tones}, dc_db=${dc_db}, iq_image_db=${iq_image_db},
            phase_noise_hz=${phase_noise_hz}, filter_cutoff_hz=${filter_cutoff_hz}, dead_rx=${dead_rx},
            interferer_db=${interferer_db}, interferer_rad=${'None' if interferer_deg == 'None' else 'numpy.radians(%s)' % interferer_deg})
    callbacks:
    - set_snr_db(${snr_db})
    - set_interferer_db(${interferer_db})

documentation: |-
    Stands where two radios and the air between them would be. It does not throttle.

    Input:
        IQ samples, one port for each transmit antenna.
        splitter: any message connects the splitter again, for the Splitter Time.

    Output:
        IQ samples, one port for each receive antenna, with rx_time tags at the start and after a gap.
        truth: the paths, once, for the path display.

    Parameters:
        Delays, Arrivals, Departures, Gains: one entry for each path.
        RX and TX Elevations (deg): needed unless that array is a line along x. The arrivals or departures are then azimuths.
        SNR (dB): at each receive antenna while pilots are on the air. It may change while running.
        Splitter Time (s): for this long a splitter stands in for the paths, as for a calibration.
        Chain Phase, Gain, Delay: each chain's is drawn from plus to minus this.
        Gaps: (first sample, length) of each run of samples that the receiver loses.
        Dopplers: one for each path, or none.
        Tones: (frequency in Hz, level in dB) of each. Levels, and that of DC, are over the pilots.
        IQ Image (dB): of every chain at both ends.
        Filter Cutoff (Hz): of a fifth-order Butterworth filter in every receiver.
        Interferer (dB): another transmitter that fills the band, over the pilots. It may change while running. Its arrival is one angle, or (azimuth, elevation).

file_format: 1
