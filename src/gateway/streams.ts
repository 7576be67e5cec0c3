import { Socket } from 'node:net';
import { duplexPair, type Duplex } from 'node:stream';

/** For a socket's `error`, where the `close` that follows it is what is acted on. */
export function ignore(): void {}

/** Two ends of a connection in memory. It lets a plain HTTP request or a flow of datagrams be carried as a tunnel is. */
export function connectedPair(): [Duplex, Duplex] {
  const [one, other] = duplexPair();
  one.on('error', ignore).on('close', () => other.destroy(one.errored ?? undefined));
  other.on('error', ignore).on('close', () => one.destroy(other.errored ?? undefined));
  return [one, other];
}

/** Closes once all that was written has gone out. */
export function closeSoon(stream: Duplex): void {
  stream.end(() => stream.destroy());
}

/** A reset, since after an orderly close the app would first read all that the kernel still holds. */
export function reset(stream: Duplex, why?: Error): void {
  if (stream instanceof Socket && !stream.destroyed && !stream.writableEnded) stream.resetAndDestroy();
  else stream.destroy(why);
}
