import { setFlagsFromString } from 'node:v8';

/**
 * Loading modules and thousands of upstreams makes V8 grow its young generation by some 30 MB, which a mostly idle supervisor
 * never needs again. `--max-semi-space-size` would do the same, but only from Node's own command line.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
}
