"""The Ilmsens m:explore, a noise-modulated radar, through its maker's library."""
