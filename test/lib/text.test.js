import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { decodeText } from '../../src/lib/decode.ts';
import { Secret } from '../../src/lib/secret.ts';
import { formatTable } from '../../src/lib/table.ts';
import { didYouMean, printable } from '../../src/lib/text.ts';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../src/lib/units.ts';

test('decodeText reads UTF-8, what a BOM names, and every line end', () => {
  const text = 'a: 東京 🇯🇵\r\nb\rc\n';
  const utf16 = () => Buffer.from(`\ufeff${text}`, 'utf16le');
  for (const bytes of [Buffer.from(text), Buffer.from(`\ufeff${text}`), utf16(), utf16().swap16()])
    expect(decodeText(bytes)).toBe('a: 東京 🇯🇵\nb\nc\n');
});

test('printable removes what would steer a terminal', () => {
  expect(printable('a\x1b[2Jb\nc\u202ed 東京')).toBe('a [2Jb c d 東京');
});

test('didYouMean names the nearest word, and only a near one', () => {
  expect(didYouMean('HELTH', ['listen', 'health'])).toBe(' Did you mean "health"?');
  expect(didYouMean('banana', ['listen', 'health'])).toBe('');
});

test('a secret prints masked', () => {
  const secret = new Secret('hunter2');
  expect(`${secret} ${JSON.stringify({ secret })}`).toBe('*** {"secret":"***"}');
  expect(inspect(secret, { showHidden: true })).not.toContain('hunter2');
  expect(secret.reveal()).toBe('hunter2');
});

test('a table lines up wide characters', () => {
  const columns = [
    { title: 'NAME', cell: (row) => row[0] },
    { title: 'MS', cell: (row) => row[1], alignRight: true },
  ];
  expect(formatTable(columns, [['東京都', 120], ['a']])).toBe('NAME     MS\n東京都  120\na         -');
});

test('durations and sizes need a known unit', () => {
  expect(['500ms', ' 30 S ', '1.5h', '2min', '1d'].map(parseDuration)).toEqual([500, 30e3, 5400e3, 120e3, 86400e3]);
  expect(['20MB', '1.5 GiB', '0b'].map(parseSize)).toEqual([20e6, 1.5 * 2 ** 30, 0]);
  for (const bad of ['', '30', '-1s', '1e3s', '1,5s', '1constructor'])
    expect([parseDuration(bad), parseSize(bad)]).toEqual([undefined, undefined]);
});

test('durations and sizes print in a fitting unit', () => {
  expect([999, 90e3, 120e3, 7200e3, 3 * 86400e3].map(formatDuration).join()).toBe('999 ms,90 s,2 min,2 h,3 days');
  expect([0, 999, 1500, 20e6, 5e15].map(formatSize).join()).toBe('0 B,999 B,1.5 kB,20 MB,5000 TB');
});
