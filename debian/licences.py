"""Print the libraries that this Python has, and where the package keeps their licences."""

import re
import sys
from importlib.metadata import distributions

_LICENCE = re.compile(r"licen[cs]e|copying|notice|^e[dp]l-v", re.IGNORECASE)


def main() -> None:
    site = f"/usr/lib/edged/lib/python3.{sys.version_info.minor}/site-packages"
    print(f"\nThe package holds these libraries. Their licences are under\n{site}.")
    for library in sorted(distributions(), key=lambda one: one.name.lower()):
        if library.name == "edged":
            continue
        files = [file for file in library.files or () if file.parts[0].endswith(".dist-info")]
        licences = [file for file in files if any(map(_LICENCE.search, file.parts[1:]))]
        if not licences:
            sys.exit(f"{library.name} comes with no licence")
        print(f"\n{library.name} {library.version}", *licences, sep="\n  ")


if __name__ == "__main__":
    main()
