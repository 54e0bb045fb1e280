import sys

from ._cli.main import main

if __name__ == "__main__":
    status = main()
    # CPython remembers a Ctrl-C that landed in exec, as in making a dataclass, although it was caught. Under -m it
    # would then end by that signal in place of the status. Running any other string makes it forget.
    exec("")
    sys.exit(status)
