from softplc._cli.main import main

main()
