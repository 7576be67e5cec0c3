/** Conversations of one line and its answer, after which the server hangs up. */
import { connect, createServer, type Server, type Socket } from 'node:net';
import { ExitpoolError } from '../errors.ts';
import type { SocketAddress } from './endpoint.ts';

const TIMEOUT_MS = 3000;
const MAX_LINE_LENGTH = 1_000_000;

/** `who` names the server in an error. */
export function askLine(who: string, address: SocketAddress, line: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    const socket = connect({ ...address, timeout: TIMEOUT_MS });
    socket.on('data', (chunk) => chunks.push(chunk));
    socket.on('end', () => resolve(Buffer.concat(chunks).toString()));
    socket.on('timeout', () => socket.destroy(new ExitpoolError('unavailable', `${who} did not answer in time`)));
    socket.on('error', reject);
    socket.write(`${line}\n`);
  });
}

/** Where there is no answer, the socket is the answerer's to keep. */
export function serveLines(answer: (line: string, socket: Socket) => Promise<string | undefined>): Server {
  return createServer((socket) => {
    let line = '';
    const hangUp = (): void => void socket.destroy();
    socket.setEncoding('utf8').setTimeout(TIMEOUT_MS, hangUp).on('error', hangUp);
    const reply = (text?: string): unknown => (text === undefined ? socket.setTimeout(0) : socket.end(text));
    socket.on('data', function read(text: string) {
      line += text;
      if (line.length > MAX_LINE_LENGTH) hangUp();
      else if (line.endsWith('\n')) answer(line, socket.off('data', read)).then(reply, hangUp);
    });
  });
}
