"""No array is ideal: each path's response **strays** from a plane wave, by a Gaussian share ε of its power.

A stray along one side is independent from sensor to sensor there, and follows the plane wave on the other sides.
One more **family**, the last, strays along all of them at once. Across the band a stray has three **orders**: a
constant, as coupling makes it, and a slope and a bend, as a cable does. A path's orders are its **terms**.
"""
