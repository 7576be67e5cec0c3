const BAR_WIDTH = 24;
const CLEAR_LINE = '\r\x1b[K';

/** A one-line bar on a terminal's stderr. Anywhere else it writes nothing. */
export function progressBar(total: number): { show(done: number, note: string): void; clear(): void } {
  const write = (text: string): void => {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + text.slice(0, (process.stderr.columns || 80) - 1));
  };
  return {
    show: (done, note) =>
      write(`[${'#'.repeat((done / total) * BAR_WIDTH).padEnd(BAR_WIDTH)}] ${done}/${total}, ${note}`),
    clear: () => write(''),
  };
}
