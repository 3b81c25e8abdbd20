from crabsim.cli import main

main()
