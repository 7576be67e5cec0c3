/** The parser's tree is a hundred times the size of the text. So what it has finished is taken out as it goes on. */
import type { CST } from 'yaml';

type Collection = CST.BlockMap | CST.BlockSequence | CST.FlowCollection;

export interface Piece {
  /** The items that were taken, as a collection that can be composed by itself. */
  token: Collection;
  from: Collection;
  depth: number;
  isInList: boolean;
}

/** Takes all but the last item out of each open collection. The pieces are in the order of the text, as aliases need. */
export function takeFinished(stack: CST.Token[]): Piece[] {
  const pieces: Piece[] = [];
  let isInList = false;
  for (const [depth, from] of stack.slice(1).entries()) {
    const isFlowList = from.type === 'flow-collection' && from.start.source === '[';
    if (from.type !== 'block-map' && from.type !== 'block-seq' && !isFlowList) break;
    if (from.items.length > 1) {
      const token = { ...from, items: from.items.splice(0, from.items.length - 1) } as Collection;
      pieces.push({ token: token.type === 'flow-collection' ? closed(token, from) : token, from, depth, isInList });
    }
    isInList ||= from.type !== 'block-map';
  }
  return pieces;
}

/** Does for the start of a `[ ]` list what the parser does when it reaches the end. */
function closed(piece: CST.FlowCollection, rest: Collection): CST.FlowCollection {
  const start = rest.items[0]?.start ?? [];
  const comma = start.findIndex(({ type }) => type === 'comma');
  const [{ offset = piece.offset } = {}] = comma < 0 ? [] : start.splice(comma, 1);
  const isPair = ({ start, sep = [], value }: CST.CollectionItem): boolean =>
    value !== undefined ||
    [...start, ...sep].some(({ type }) => type === 'explicit-key-ind' || type === 'map-value-ind');
  return {
    ...piece,
    items: piece.items.map((item) => (isPair(item) ? item : { start: item.start, value: item.key ?? undefined })),
    end: [{ type: 'flow-seq-end', offset, indent: piece.indent, source: ']' }],
  };
}
