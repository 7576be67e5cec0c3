import { formatDuration, formatSize, SECOND } from '../../../lib/units.ts';

export const UNKNOWN = '–';

export function figure(value: number | null | undefined, unit = ''): string {
  if (value === null || value === undefined) return UNKNOWN;
  return value.toLocaleString('en', { maximumFractionDigits: Math.abs(value) < 10 ? 1 : 0 }) + unit;
}

export const latency = (ms: number | null | undefined): string => figure(ms, ' ms');
export const speed = (mbps: number | null | undefined): string => figure(mbps, ' Mbit/s');
export const size = (bytes: number | null): string => (bytes === null ? UNKNOWN : formatSize(bytes));
export const words = (identifier: string): string => identifier.replaceAll('_', ' ');

export function fromNow(at: string): string {
  const ahead = Date.parse(at) - Date.now();
  if (Math.abs(ahead) < SECOND) return 'just now';
  return ahead > 0 ? `in ${formatDuration(ahead)}` : `${formatDuration(-ahead)} ago`;
}

export function clock(at: string | number): string {
  return new Date(at).toLocaleTimeString(undefined, { hourCycle: 'h23' });
}
