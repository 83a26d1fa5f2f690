from dcp_alloc.cli import main

raise SystemExit(main())
