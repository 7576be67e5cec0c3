/** How each kind of refusal is said in HTTP and in SOCKS5. */
const CODES = {
  malformed: { status: 400, socks: 1 },
  login: { status: 407, socks: 2 },
  badLogin: { status: 400, socks: 2 },
  forbidden: { status: 403, socks: 2 },
  tooMany: { status: 429, socks: 2 },
  poolDown: { status: 503, socks: 3 },
  unreachable: { status: 502, socks: 4 },
  connectionRefused: { status: 502, socks: 5 },
  unsupported: { status: 400, socks: 7 },
  unknownAddress: { status: 400, socks: 8 },
};

/** Why a connection is not carried. The client reads its message. */
export class Refusal extends Error {
  readonly status: number;
  readonly socksCode: number;

  constructor(kind: keyof typeof CODES, message: string) {
    super(message);
    this.status = CODES[kind].status;
    this.socksCode = CODES[kind].socks;
  }
}

/** Any other failure must still end only its own connection. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  console.error(error);
  return new Refusal('unreachable', 'the gateway failed');
}
