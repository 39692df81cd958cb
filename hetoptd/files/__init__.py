"""Reading, writing and locking files, whatever they hold.

text        a user's file -> text, in any encoding
yaml_tree   YAML as plain values that remember their lines
yaml_files  a YAML file -> a checked model, with errors that name the line and the key
fields      the types of value that the configuration, an inventory and a spec share
saving      writing a file whole or not at all
locks       keeping a second process out

May import: no folder beside it.
"""
