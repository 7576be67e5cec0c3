/** What processes cost, from /proc. `processes` maps names to ids. */
import { readFileSync } from 'node:fs';
import { sum } from './report.js';

const TICKS_PER_SECOND = 100;

const read = (pid, file) => readFileSync(`/proc/${pid}/${file}`, 'utf8');

/** `field` is VmRSS, or VmHWM for the peak. */
export const megabytes = (pid, field = 'VmRSS') =>
  (Number(new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(read(pid, 'status'))[1]) * 1024) / 1e6;

export const totalMegabytes = (processes) => sum(Object.values(processes).map((pid) => megabytes(pid)));

/** CPU seconds of the process itself, and of its children that have ended. */
export function cpuSeconds(pid) {
  const fields = read(pid, 'stat')
    .replace(/^.*\) /s, '')
    .split(' ')
    .map(Number);
  return { own: (fields[11] + fields[12]) / TICKS_PER_SECOND, children: (fields[13] + fields[14]) / TICKS_PER_SECOND };
}

/** Gives a function that tells the CPU seconds spent since, by kind: `exit-1` and `exit-2` add up to `exit`. */
export function meterCpu(processes) {
  const before = Object.entries(processes).map(([name, pid]) => ({ name, pid, start: cpuSeconds(pid).own }));
  return () => {
    const spent = {};
    for (const { name, pid, start } of before) {
      const kind = name.replace(/-\d+$/, '');
      spent[kind] = (spent[kind] ?? 0) + cpuSeconds(pid).own - start;
    }
    return spent;
  };
}

export const childrenOf = (pid) => read(pid, `task/${pid}/children`).split(' ').filter(Boolean).map(Number);

/** This process's own, which those that it starts inherit. */
export const openFileLimit = () => Number(/^Max open files\s+(\d+)/m.exec(read('self', 'limits'))[1]);
