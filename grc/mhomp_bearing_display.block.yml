id: mhomp_bearing_display
label: MHOMP Bearing Display
category: '[MHOMP]/Displays and Files'
flags: [python]

parameters:
-   id: geometry
    label: Geometry
    dtype: raw
    default: 'geometry'
-   id: update_period_s
    label: Update Period (s)
    dtype: real
    default: '0.1'
    category: Advanced
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: paths
    domain: message
-   id: status
    domain: message
    optional: true

asserts:
- ${ hasattr(geometry, 'n_pilots') }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.bearing_display(${geometry}, update_period_s=${update_period_s})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Shows the newest bearings on a compass, seen from above. A ray's length is its power, and its wedge two standard deviations. It needs the QT GUI generate option.

    Input:
        paths: from a direction finder, an estimator or a tracker.
        status: from the direction finder.

file_format: 1
