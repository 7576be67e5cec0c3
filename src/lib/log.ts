import { printable, printableJson } from './text.ts';

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LEVELS)[number];
export type Log = Record<LogLevel, (message: string) => void>;

const CLEAR_LINE = '\r\x1b[K';
let progressLine = '';

/** One line per message on stderr. `LOG_LEVEL` sets the lowest level shown; `LOG_FORMAT=json` gives JSON lines. */
export function createLog(env: NodeJS.ProcessEnv = process.env): Log {
  const lowest = LEVELS.find((level) => level === env.LOG_LEVEL?.toLowerCase()) ?? 'info';
  const format = logsAsJson(env) ? jsonLine : textLine;
  return logTo((level, message) => {
    if (LEVELS.indexOf(level) < LEVELS.indexOf(lowest)) return;
    process.stderr.write(`${progressLine && CLEAR_LINE}${format(level, message)}\n${progressLine}`);
  });
}

export function logsAsJson(env: NodeJS.ProcessEnv = process.env): boolean {
  return env.LOG_FORMAT?.toLowerCase() === 'json';
}

/** Keeps a line on the terminal below the log's, until it is replaced or emptied. */
export function showBelowLog(line: string): void {
  if (line || progressLine) process.stderr.write(CLEAR_LINE + line);
  progressLine = line;
}

export function logTo(write: (level: LogLevel, message: string) => void): Log {
  return Object.fromEntries(LEVELS.map((level) => [level, (message: string) => write(level, message)])) as Log;
}

export const silentLog: Log = logTo(() => {});

function textLine(level: LogLevel, message: string): string {
  return `${new Date().toTimeString().slice(0, 8)} ${level.padEnd(5)} ${printable(message)}`;
}

function jsonLine(level: LogLevel, message: string): string {
  return printableJson({ time: new Date().toISOString(), level, message });
}
