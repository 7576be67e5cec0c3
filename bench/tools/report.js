import { execa } from 'execa';
import { availableParallelism, cpus, loadavg, release, totalmem } from 'node:os';
import { programOnPath } from '../../test/lab/binaries.js';
import { versionOf } from '../contenders/programs.js';

export const progress = (line) => console.error(`... ${line}`);

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const mean = (values) => sum(values) / values.length;

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

export const fixed = (value, digits = 0) => (Number.isFinite(value) ? value.toFixed(digits) : '-');

/** The median of several rounds, with their range. */
export function spread(values, digits = 0) {
  const range = ` (${fixed(Math.min(...values), digits)} to ${fixed(Math.max(...values), digits)})`;
  return fixed(median(values), digits) + (values.length > 1 ? range : '');
}

/** The list started at another place in each round, so that nobody always goes first. */
export const rotated = (list, round) => list.map((_, index) => list[(index + round) % list.length]);

export async function describeMachine() {
  const commit = await execa('git', ['describe', '--always', '--dirty'], { reject: false });
  return {
    processors: `${availableParallelism()} x ${cpus()[0].model}`,
    memory: `${fixed(totalmem() / 2 ** 30)} GiB`,
    Linux: release(),
    load: fixed(loadavg()[0], 2),
    Node: process.versions.node,
    HAProxy: await versionOf(programOnPath('haproxy'), '-v'),
    v2ray: await versionOf(programOnPath('v2ray'), '-version', 'version'),
    commit: commit.stdout || 'unknown',
  };
}

const row = (cells) => `| ${cells.join(' | ')} |`;
const listed = (facts) =>
  Object.entries(facts)
    .map(([name, value]) => `${name} ${value ?? 'not installed'}`)
    .join(', ');

export const markdown = {
  header: ({ machine, versions, runtime, quick }) =>
    `Machine: ${listed(machine)}.\n\nContenders: ${listed(versions)}. Runtime: ${runtime}.\n` +
    (quick ? '\nA quick run: its figures are not measurements.\n' : ''),
  table: ({ title, columns, rows }) =>
    [`### ${title}`, '', row(columns), row(columns.map(() => '---')), ...rows.map(row), ''].join('\n'),
};
