@rem cmd.exe has no exec, with which the npm scripts begin. This lets them get as far as pointing to WSL.
@%*
