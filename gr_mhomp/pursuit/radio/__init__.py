"""The frame as fewer paths through an imperfect radio, weighed against the pursuit's own list.

What all paths share is fitted as the chains' gains or the band's response. The rest is each path's stray.
"""
