from roomadapt.cli import main

main()
