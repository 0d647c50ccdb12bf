from fermibeads.cli import main

raise SystemExit(main())
