/** Stage 5 for stores: what a harm is given. Its words are in `report/store-harms.ts`. */
import type { StoreHarm as Name, WindowKind } from '../../../vocabulary/findings';
import type { StoreAccess } from '../access';
import type { StoreWindow } from '../uses';

/** Another call of the same code, which has made the same read. */
export interface Peer {
  opening: StoreAccess;
  /** Its own closing, if it has got there. */
  closing: StoreAccess | undefined;
  /** It has seen the first call's write, and has ended without making its own. Or it came too early to, and plainly would have. */
  hasStopped: boolean;
  /** The two calls are known to have had equal arguments, or known not to have. */
  arguments: 'same' | 'other' | 'unknown';
}

export interface StoreHarm {
  name: Name;
  window: WindowKind;
  /** Whether it is done when a peer reads what the opening did, and goes on as the first call did. */
  byPeer?(window: StoreWindow, peer: Peer): boolean;
  /** Whether it is done when this write comes between the opening and the closing. */
  byWrite?(window: StoreWindow, write: StoreAccess): boolean;
}
