"""The Qt side of the displays. Headless flowgraphs never import it."""
