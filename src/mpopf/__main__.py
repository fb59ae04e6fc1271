"""`python -m mpopf`"""

from mpopf.cli import main

main()
