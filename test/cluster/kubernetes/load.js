/** Clients that keep coming while a test changes the cluster, and that count their own bytes. */
import { readToEnd, tunnel } from '../../lab/index.js';

const PER_SECOND = 20;
/** On a machine that is starved of CPU, more would only starve it further. */
const MAX_OPEN = 60;
const TIMEOUT = { timeoutMs: 60_000 };

/** One download on a new connection. `moved` hears of the bytes that the tunnel carried, even if it is cut. */
export async function download(lab, proxy, size, moved) {
  const { hostname: host, port, pathname } = new URL(lab.origin.url(`/bytes/${size}`));
  const socket = await tunnel(proxy, { host, port: Number(port) }, TIMEOUT);
  const question = `GET ${pathname} HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`;
  const handshake = socket.bytesRead;
  try {
    socket.write(question);
    const answer = await readToEnd(socket, TIMEOUT);
    if (answer.length < size) throw new Error(`The answer ended after ${answer.length} bytes`);
    return /x-carrier: (\d+)/.exec(answer.toString('latin1', 0, 500))[1];
  } finally {
    moved(question.length + socket.bytesRead - handshake);
    socket.destroy();
  }
}

/** Opens 20 connections a second, without waiting for the earlier ones, and takes the sessions in turn. */
export function startLoad(lab, proxy, { sessions, size }) {
  const attempts = [];
  const beganAt = performance.now();
  let [turns, open] = [0, 0];
  const load = {
    perSecond: 0,
    bytes: 0,
    /** The carriers that each session has had. */
    carriers: Array.from({ length: sessions }, () => new Set()),
    get count() {
      return attempts.length;
    },
    /** Waits for the connections from the `first` on that have begun so far, and gives their failures. */
    failuresSince: async (first) => (await Promise.all(attempts.slice(first))).filter(Boolean),
    stop() {
      clearInterval(timer);
      return Promise.all(attempts);
    },
  };
  function attempt(number) {
    const session = number % sessions;
    const login = { ...proxy, user: `${proxy.user}-session-s${session}` };
    open++;
    return download(lab, login, size, (bytes) => (load.bytes += bytes))
      .then(
        (carrier) => void load.carriers[session].add(carrier),
        ({ message }) => ({ at: new Date().toISOString(), message }),
      )
      .finally(() => open--);
  }
  const timer = setInterval(() => {
    const seconds = (performance.now() - beganAt) / 1000;
    for (; turns < seconds * PER_SECOND; turns++) if (open < MAX_OPEN) attempts.push(attempt(attempts.length));
    load.perSecond = attempts.length / seconds;
  }, 1000 / PER_SECOND);
  return load;
}
