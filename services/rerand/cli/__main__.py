from rerand.cli.main import main

main()
