from openmbox.cli.main import main

main()
