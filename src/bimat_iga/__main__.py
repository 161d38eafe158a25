from bimat_iga.cli import main

raise SystemExit(main())
