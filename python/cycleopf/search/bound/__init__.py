"""The bound loop: relax, certify, and then tighten or branch."""
