/** What processes cost, from /proc. `processes` maps names to ids. */
import { readFileSync } from 'node:fs';
import { sum } from './report.js';

const TICKS_PER_SECOND = 100;

const read = (pid, file) => readFileSync(`/proc/${pid}/${file}`, 'utf8');

/** `field` is VmRSS, VmHWM for its peak, or RssAnon for the part that is the process's own. */
export const megabytes = (pid, field = 'VmRSS') =>
  (Number(new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(read(pid, 'status'))[1]) * 1024) / 1e6;

export const totalMegabytes = (processes, field) => sum(Object.values(processes).map((pid) => megabytes(pid, field)));

/** CPU seconds of the process itself, and of its children that have ended. */
export function cpuSeconds(pid) {
  const fields = read(pid, 'stat')
    .replace(/^.*\) /s, '')
    .split(' ')
    .map(Number);
  return { own: (fields[11] + fields[12]) / TICKS_PER_SECOND, children: (fields[13] + fields[14]) / TICKS_PER_SECOND };
}

/** `exit-1` and `exit-2` are both `exit`. */
export const kindOf = (name) => name.replace(/-\d+$/, '');

/** Gives a function that tells the CPU seconds spent since, by kind. */
export function meterCpu(processes) {
  const before = Object.entries(processes).map(([name, pid]) => ({ name, pid, start: cpuSeconds(pid).own }));
  return () => {
    const spent = {};
    for (const { name, pid, start } of before) {
      const kind = kindOf(name);
      spent[kind] = (spent[kind] ?? 0) + cpuSeconds(pid).own - start;
    }
    return spent;
  };
}

export const childrenOf = (pid) => read(pid, `task/${pid}/children`).split(' ').filter(Boolean).map(Number);

/** This process's own, which those that it starts inherit. */
export const openFileLimit = () => Number(/^Max open files\s+(\d+)/m.exec(read('self', 'limits'))[1]);
