/** Preloaded into a cluster, whose gateway then spins for ever at SIGUSR2, and blocks for ever at SIGALRM. */
if (process.argv[1].endsWith('gateway/main.cjs')) {
  process.on('SIGUSR2', () => {
    for (;;);
  });
  process.on('SIGALRM', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
}
