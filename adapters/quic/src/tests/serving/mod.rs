//! What a node serves to clients and operators.
