/** How many connections fit. The gateway and HAProxy each hold two descriptors for every one. */
import { connectionRoom, MAX_DESCRIPTORS } from '../../lib/open-files.ts';

/** For splicing. One is held only while it has data in it, and with none free HAProxy copies. */
export const PIPES = 32;
/** For listeners, checks, logs and pipes. */
const OTHER_DESCRIPTORS = 200 + 2 * PIPES;
const FEW_DESCRIPTORS = 4096;
const SHARE = { nearlyFull: 0.9, roomyAgain: 0.7 };
const ADVICE = 'raise the hard limit (ulimit -Hn, or LimitNOFILE under systemd) and start again';

/** Holds how many connections the pools may have together. Only a running HAProxy knows its own limit. */
export const ROOM_VARIABLE = 'proc.room';
/** For the admin port, liveness probes and, under Compose, HAProxy's sockets. */
const RESERVED_CONNECTIONS = 64;

export function roomCommand(maxConnections: number): string {
  const reserved = Math.min(RESERVED_CONNECTIONS, Math.ceil(maxConnections / 4));
  // 2.6 has `set var` only in this mode.
  return `experimental-mode on;set var ${ROOM_VARIABLE} int(${maxConnections - reserved})`;
}

export function roomIn(fileLimit: number): number {
  return Math.max(0, Math.floor((Math.min(fileLimit, MAX_DESCRIPTORS) - OTHER_DESCRIPTORS) / 2));
}

/** Warns of a low limit at once, and then each time that the connections come near it. */
export function watchCapacity(fileLimit: number, warn: (message: string) => void): (connections: number) => void {
  const room = connectionRoom(fileLimit);
  const remedy = fileLimit < MAX_DESCRIPTORS ? ADVICE : 'more need a second cluster';
  if (fileLimit <= FEW_DESCRIPTORS)
    warn(`a process may open only ${fileLimit} files, which is enough for about ${room} connections: ${remedy}`);
  let warned = false;
  return (connections) => {
    if (connections < SHARE.roomyAgain * room) warned = false;
    if (warned || connections <= SHARE.nearlyFull * room) return;
    warned = true;
    warn(`${connections} connections are open, and past about ${room} new ones are refused: ${remedy}`);
  };
}
