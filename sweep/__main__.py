from sweep._cli.app import main

main()
