import { expect, test } from 'vitest';
import { readRate } from '../../src/users/rate.ts';

test.each([
  [['8Mbit', '8 Mbps', '8mbps', '8Mbit/s', '8 MBit / s', '8Mb/s', '8mbits/sec', ' 8.0Mbit '], 1e6, '8Mbit'],
  [['1MB/s', '1 MBps', '1mB/s', '1 Mbyte/s', '1MBytes'], 1e6, '1MB/s'],
  [['500kB/s', '500 KB/s'], 5e5, '500kB/s'],
  [['64kbit', '64 Kbps', '64Kb/s'], 8000, '64kbit'],
  [['1.5MiB/s'], 1.5 * 2 ** 20, '1.5MiB/s'],
  [['2.5Gbit'], 312.5e6, '2.5Gbit'],
  [['9600bps', '9600 bit/s'], 1200, '9600bit'],
])('%j is %d bytes a second', (spellings, bytes, text) => {
  for (const written of [...spellings, text]) expect(readRate(written), written).toEqual({ bytes, text });
});

test.each([
  [
    ['8', '8000000', '8/s', '8M', '8m/s', '8MB', '8Mb', '8mb/s', '8MBPS'],
    'bits or bytes a second: write it as in 8Mbit or',
  ],
  [['500kb/s'], 'write it as in 500kbit or 500kB/s'],
  [['7kbit', '101Gbit', '8bit'], 'must be from 8kbit to 100Gbit'],
  [
    ['', '0', '0Mbit', 'fast', '-1Mbit', '1,5Mbit', '8Mbit/min', '2GB/day', '1e3kbit', '9'.repeat(1e5)],
    'such as 8Mbit or 1MB/s',
  ],
])('refusal %# says why', (spellings, why) => {
  for (const written of spellings) expect(() => readRate(written), written.slice(0, 20)).toThrow(why);
});
