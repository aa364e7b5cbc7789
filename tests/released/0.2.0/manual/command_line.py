from uiokit.cli import main

assert main(["design", "example:gaddouna", "-o", "observer.json"]) == 0
assert main(["verify", "observer.json", "example:gaddouna"]) == 0
