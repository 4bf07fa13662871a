id: mhomp_path_display
label: MHOMP Path Display
category: '[MHOMP]/Displays and Files'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: delay_range_s
    label: Delay Range (s)
    dtype: raw
    default: 'None'
    hide: part
-   id: relative_delays
    label: Relative Delays
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: part
-   id: update_period_s
    label: Update Period (s)
    category: Advanced
    dtype: real
    default: '0.1'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: paths
    domain: message
-   id: truth
    domain: message
    optional: true
-   id: status
    domain: message
    optional: true

asserts:
- ${ hasattr(geometry, 'n_pilots') }
- ${ delay_range_s is None or (len(delay_range_s) == 2 and delay_range_s[0] < delay_range_s[1]) }
- ${ update_period_s > 0.001 }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.path_display(
            ${geometry}, delay_range_s=${delay_range_s}, relative_delays=${relative_delays},
            update_period_s=${update_period_s})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Shows the newest frame's paths in delay and angle, azimuth and elevation, or delay and Doppler shift, sized by power, and in a table with their standard deviations. Below are the delay profile, the response over the band and a waterfall. It shows the SNR, the frame rate and faults, and greys out when frames stop. It never makes the stream wait. It needs the QT GUI generate option.

    Input:
        paths: the estimator's messages. After a channel source they hold the true paths too. After a path tracker, each track has a colour and a trail.
        truth: a virtual radio's true paths.
        status: from the sounding receiver and the array calibration.

    Parameters:
        Delay Range (s): (low, high) of the plot. None is the estimator's default window.
        Relative Delays: count from the strongest path, as suits a receiver that finds its own timing.

file_format: 1
