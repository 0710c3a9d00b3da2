"""The one reader: a user's frame or table to counts, or to the rows of a model.

A frame is first reduced to its distinct raw values, by pandas or by another engine. One shared
path then decides what those values mean, so that results and errors do not depend on who counted.
"""
