id: mhomp_path_log
label: MHOMP Path Log
category: '[MHOMP]/Displays and Files'
flags: [python]

parameters:
-   id: file
    label: File
    dtype: file_save
    default: 'paths.csv'
-   id: append
    label: Append
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']

inputs:
-   id: paths
    domain: message

asserts:
- ${ bool(file) }

templates:
    imports: import gr_mhomp.blocks
    make: |-
        gr_mhomp.blocks.path_log(${file}, append=${append})

documentation: |-
    Writes a CSV row for each path, as gr-mhomp estimate --paths does. The file is whole after every frame.

    Input:
        paths: the estimator's messages, or a path tracker's.

    Parameters:
        Append: No replaces the file when the flowgraph starts.

file_format: 1
