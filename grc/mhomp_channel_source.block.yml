id: mhomp_channel_source
label: MHOMP Channel Source
category: '[MHOMP]/Simulation'
flags: [throttle, python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: model
    label: Model
    dtype: enum
    default: 'etoile'
    options: ['etoile', 'drive', 'roundabout', 'random', 'rich', 'file']
    option_labels: ['Paris Etoile', 'Drives in Paris', 'Car at a mast', 'Random paths', 'Rich scattering', 'Links file']
-   id: file
    label: Links File
    dtype: file_open
    default: ''
    hide: ${ 'none' if model == 'file' else 'all' }
-   id: n_paths
    label: Paths
    dtype: int
    default: '3'
    hide: ${ 'none' if model == 'random' else 'all' }
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '10'
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: n_frames
    label: Frames
    dtype: int
    default: '0'
    hide: ${ 'none' if n_frames else 'part' }
-   id: frame_rate_hz
    label: Frame Rate (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if frame_rate_hz else 'part' }
-   id: faults
    label: Faults
    dtype: string
    default: ''
    hide: ${ 'none' if faults else 'part' }

outputs:
-   label: noisy
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }
-   label: truth
    domain: stream
    dtype: complex
    vlen: ${ getattr(geometry, 'n_pilots', 1) }
    optional: true

asserts:
- ${ hasattr(geometry, 'n_pilots') }
- ${ model != 'file' or bool(file) }
- ${ n_paths >= 1 }
- ${ seed >= 0 }
- ${ set(faults.replace(',', ' ').split()) <= set('zero_guards junk_guards spur dead_chain noisy_chain chain_errors roll_off coupling misplaced patterns cables phase_noise'.split()) }
- ${ n_frames >= 0 }
- ${ frame_rate_hz >= 0 }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.channel_source(
            ${geometry}, ${file if model == 'file' else repr(str(model))}, ${snr_db}, ${seed},
            n_paths=${n_paths}, n_frames=(${n_frames}) or None, frame_rate_hz=(${frame_rate_hz}) or None,
            faults=${faults})
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Simulated frames of pilots, each from a new channel or the next moment of a drive.

    Output:
        noisy: pilot vectors, serial. A frame's first item has the tag 'true_paths'.
        truth: the same without noise.

    Parameters:
        Model: 1,000 ray-traced links or five drives of 4 s at 50 frames a second (Sionna RT; scene (c) OpenStreetMap contributors, ODbL), a car that circles in front of a mast, with true elevations and Doppler shifts, the paper's random paths, 300 scattered rays, or your own links.
        SNR (dB): each frame's mean channel power over the noise's. It may change while running.
        Frames: the stream ends after this many. 0 never ends.
        Frame Rate (Hz): paces the frames for a display. 0 runs as fast as it can.
        Faults: of the simulated radio, with commas between: zero_guards, junk_guards, spur, dead_chain, noisy_chain, chain_errors, roll_off, coupling, misplaced, patterns, cables, phase_noise.

file_format: 1
