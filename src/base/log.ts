import { printable } from './text.ts';

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LEVELS)[number];
export type Log = Record<LogLevel, (message: string) => void>;

/** One line per message on stderr. `LOG_LEVEL` sets the lowest level shown; `LOG_FORMAT=json` gives JSON lines. */
export function createLog(env: NodeJS.ProcessEnv = process.env): Log {
  const lowest = LEVELS.find((level) => level === env.LOG_LEVEL?.toLowerCase()) ?? 'info';
  const format = env.LOG_FORMAT?.toLowerCase() === 'json' ? jsonLine : textLine;
  return logTo((level, message) => {
    if (LEVELS.indexOf(level) >= LEVELS.indexOf(lowest)) process.stderr.write(format(level, message) + '\n');
  });
}

export function logTo(write: (level: LogLevel, message: string) => void): Log {
  return Object.fromEntries(LEVELS.map((level) => [level, (message: string) => write(level, message)])) as Log;
}

export const silentLog: Log = logTo(() => {});

function textLine(level: LogLevel, message: string): string {
  return `${new Date().toTimeString().slice(0, 8)} ${level.padEnd(5)} ${printable(message)}`;
}

function jsonLine(level: LogLevel, message: string): string {
  return JSON.stringify({ time: new Date().toISOString(), level, message });
}
