import { HTTPParser } from 'http-parser-js';

const REQUEST_LINE = /^[A-Z]{3,9} [/*h]/;
const SKIP_BODY = 1;
/** These have no body, whatever length their heads give. */
const BODILESS = [204, 304];
/** A client that is further ahead of its answers than this is no longer followed. */
const MAX_PIPELINED = 64;
const PATH_LENGTH = 200;
/** Nor is a message that goes on for this long, past one read, with no byte of a body. */
const MAX_FRAMING_BYTES = 64 * 1024;

export interface Reply {
  status: number;
  path: string;
  retryAfter?: string;
}

/** The library trusts its input: a negative length would loop for ever, and a blank folded line takes quadratic time. */
class Parser extends HTTPParser {
  #framingBytes = 0;

  constructor(...type: ConstructorParameters<typeof HTTPParser>) {
    super(...type);
    this[HTTPParser.kOnBody] = (_, __, length) => {
      if (!(length > 0)) throw new RangeError('a length is not a positive number');
      this.#framingBytes = 0;
    };
  }

  override parseHeader(line: string, headers: string[]): void {
    if (!/^[^\s:]+:/.test(line)) throw new SyntaxError('a header has no name');
    super.parseHeader(line, headers);
  }

  noteMessageEnd(): void {
    this.#framingBytes = 0;
  }

  /** Gives whether the bytes were HTTP. */
  follow(bytes: Buffer): boolean {
    if (this.#framingBytes > MAX_FRAMING_BYTES) return false;
    this.#framingBytes += bytes.length;
    try {
      return this.execute(bytes) === bytes.length;
    } catch {
      return false;
    }
  }
}

/** Follows plain HTTP inside a tunnel, for each request's status. It changes nothing, and gives up on what is not HTTP/1. */
export class Exchanges {
  /** Of the latest request. */
  path = '';
  readonly #requests = new Parser(HTTPParser.REQUEST);
  readonly #responses = new Parser(HTTPParser.RESPONSE);
  readonly #awaited: { isHead: boolean; path: string }[] = [];
  #isSending = false;
  #isLost = false;

  static beginsWithRequest(bytes: Buffer): boolean {
    return REQUEST_LINE.test(bytes.toString('latin1', 0, 11));
  }

  constructor(onReply: (reply: Reply) => void) {
    let isFinal = false;
    this.#requests[HTTPParser.kOnHeadersComplete] = ({ method, url }) => {
      this.#isSending = true;
      this.path = url.slice(0, PATH_LENGTH).replace(/\?.*/s, '');
      const pipelined = this.#awaited.push({ isHead: HTTPParser.methods[method] === 'HEAD', path: this.path });
      this.#isLost ||= pipelined > MAX_PIPELINED;
    };
    this.#requests[HTTPParser.kOnMessageComplete] = () => {
      this.#requests.noteMessageEnd();
      this.#isSending = false;
    };
    this.#responses[HTTPParser.kOnHeadersComplete] = ({ statusCode, headers }) => {
      const [request] = this.#awaited;
      isFinal = statusCode >= 200;
      if (request && (isFinal || statusCode === 101))
        onReply({
          status: statusCode,
          path: request.path,
          retryAfter: statusCode >= 400 ? retryAfterIn(headers) : undefined,
        });
      this.#isLost ||= !request || statusCode === 101;
      return isFinal && (request?.isHead || BODILESS.includes(statusCode)) ? SKIP_BODY : undefined;
    };
    this.#responses[HTTPParser.kOnMessageComplete] = () => {
      this.#responses.noteMessageEnd();
      if (isFinal) this.#awaited.shift();
    };
  }

  /** Every request has had its whole answer, so the next could go over another connection. */
  get isIdle(): boolean {
    return !this.#isLost && !this.#isSending && this.#awaited.length === 0;
  }

  sent(bytes: Buffer): void {
    // Part of a head is a request under way too.
    this.#isSending = true;
    this.#follow(this.#requests, bytes);
  }

  received(bytes: Buffer): void {
    this.#follow(this.#responses, bytes);
  }

  #follow(parser: Parser, bytes: Buffer): void {
    if (!this.#isLost && !parser.follow(bytes)) this.#isLost = true;
  }
}

function retryAfterIn(headers: string[]): string | undefined {
  return headers.find((_, index) => index % 2 === 1 && headers[index - 1]!.toLowerCase() === 'retry-after');
}
