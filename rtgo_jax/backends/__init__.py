"""The two back ends, behind one seam: give each agent its new idea and that idea's score."""
